// The progress of an export or a remake, which the server runs while editing goes on.
import { byId } from "../../reports/web/dom.js";
import { call } from "./api.js";
import { complain, notify, showProgress } from "./notice.js";

/**
 * Returns the function that shows the job as it stands.
 * @param {() => void} onEnd
 */
export function jobDisplay(onEnd) {
  /** @type {number | undefined} The last job that had ended; one from before this page is old news. */
  let told;
  byId("job-cancel").onclick = () => call("cancel", {}).catch(complain);

  /** @param {import("./api.js").Job | null} job */
  return (job) => {
    const isRunning = job?.state === "running";
    told ??= job && !isRunning ? job.id : 0;
    byId("job").hidden = !isRunning;
    if (!job || job.id === told) return;
    if (isRunning) {
      byId("job-text").textContent = [job.title, job.progress?.step ?? job.lines.at(-1)].filter(Boolean).join(": ");
      return showProgress(byId("job-progress", HTMLProgressElement), job.progress);
    }
    told = job.id;
    const tone = job.state === "failed" ? "bad" : job.lines.length > 1 ? "warning" : "";
    notify([`${job.title}: ${job.state}.`, ...job.lines].join("\n"), tone);
    onEnd();
  };
}
