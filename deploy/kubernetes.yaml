# A Dask cluster for the dask-kubernetes operator, and a nightly archive on it.
# It expects the image evenlight:1, the secret evenlight-tls (cert.pem, key.pem), and a
# ReadWriteMany claim evenlight-data that holds catalog.yaml, the originals and the output.
apiVersion: v1
kind: ConfigMap
metadata:
  name: evenlight-dask
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: evenlight
spec:
  scheduler:
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: evenlight
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
        # The operator asks here before it removes workers, and fails if nothing answers.
        - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: evenlight:1
          args: [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          env: # That port has no password, so it serves only what the operator needs.
            - { name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES, value: '["distributed.http.health", "distributed.http.scheduler.api"]' }
          envFrom: &settings
            - configMapRef: { name: evenlight-dask }
          ports:
            - { name: tcp-comm, protocol: TCP, containerPort: 8786 }
            - { name: http-dashboard, protocol: TCP, containerPort: 8787 }
          readinessProbe:
            tcpSocket: { port: tcp-comm }
          volumeMounts:
            - &tls-mount { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - &tls { name: tls, secret: { secretName: evenlight-tls } }
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: evenlight:1
          args: [dask, worker, "tls://evenlight-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GB, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: *settings
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { memory: 5Gi }
          volumeMounts:
            - *tls-mount
            - { name: data, mountPath: /data }
      volumes:
        - *tls
        - { name: data, persistentVolumeClaim: { claimName: evenlight-data } }
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: evenlight-archive
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0 # A bad file fails again; the next night retries it anyway.
      template:
        spec:
          automountServiceAccountToken: false
          restartPolicy: Never
          containers:
            - name: archive
              image: evenlight:1
              args: [evenlight, archive, /data/catalog.yaml, --scheduler, "tls://evenlight-scheduler:8786"]
              envFrom:
                - configMapRef: { name: evenlight-dask }
              volumeMounts:
                - { name: tls, mountPath: /tls, readOnly: true }
                - { name: data, mountPath: /data }
          volumes:
            - { name: tls, secret: { secretName: evenlight-tls } }
            - { name: data, persistentVolumeClaim: { claimName: evenlight-data } }
