# A scheduler, workers that scale with their load, and one run. docs/clusters.md says how to make the two secrets.
# Replace the image, and the job and the bucket in the last command.
apiVersion: v1
kind: Service
metadata: { name: ensemble-scheduler }
spec:
  selector: { app: ensemble-scheduler }
  ports: [{ port: 8786 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: ensemble-scheduler }
spec:
  replicas: 1
  selector: { matchLabels: { app: ensemble-scheduler } }
  template:
    metadata: { labels: { app: ensemble-scheduler } }
    spec:
      containers:
        - name: scheduler
          image: quake-ensemble
          command: [dask, scheduler, --protocol=tls, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0",
                    --tls-ca-file=/tls/ca.pem, --tls-cert=/tls/cert.pem, --tls-key=/tls/key.pem]
          env: [{ name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "10" }]
          resources: { requests: { cpu: "1", memory: 2Gi } }
          volumeMounts: [{ name: tls, mountPath: /tls, readOnly: true }]
      volumes: [{ name: tls, secret: { secretName: ensemble-tls } }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: ensemble-worker }
spec:
  selector: { matchLabels: { app: ensemble-worker } }
  template:
    metadata: { labels: { app: ensemble-worker } }
    spec:
      containers:
        - name: worker
          image: quake-ensemble
          command: [dask, worker, "tls://ensemble-scheduler:8786", --nthreads=1, --memory-limit=0, --no-nanny,
                    --no-dashboard, "--dashboard-address=127.0.0.1:0",
                    --tls-ca-file=/tls/ca.pem, --tls-cert=/tls/cert.pem, --tls-key=/tls/key.pem]
          envFrom: [{ secretRef: { name: ensemble-s3 } }]
          resources: { requests: { cpu: "1", memory: 2Gi } }
          volumeMounts: [{ name: tls, mountPath: /tls, readOnly: true }]
      volumes: [{ name: tls, secret: { secretName: ensemble-tls } }]
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: { name: ensemble-worker }
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: ensemble-worker }
  minReplicas: 1
  maxReplicas: 32
  metrics:
    - type: Resource
      resource: { name: cpu, target: { type: Utilization, averageUtilization: 60 } }
---
apiVersion: batch/v1
kind: Job
metadata: { name: ensemble-run }
spec:
  backoffLimit: 6  # each new try continues the store
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: driver
          image: quake-ensemble
          command: [ensemble, run, /source/jobs/socal.toml, --cluster=kubernetes, "--output=s3://BUCKET/socal.zarr"]
          envFrom: [{ secretRef: { name: ensemble-s3 } }]
          resources: { requests: { cpu: "1", memory: 4Gi } }
          volumeMounts: [{ name: tls, mountPath: /tls, readOnly: true }]
      volumes: [{ name: tls, secret: { secretName: ensemble-tls } }]
