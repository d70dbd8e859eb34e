# Dask's scheduler, two of its workers, and a Prefect worker that drives the nights.
# docs/how-to/deploy.md says what to change, and how far this example has been checked.
apiVersion: v1
kind: ConfigMap
metadata:
  name: granular
data:
  PREFECT_API_URL: http://prefect-server:4200/api
  GRANULAR_WAREHOUSE: s3://reserving/warehouse
  GRANULAR_SERVE__LANDING: s3://reserving/landing
  GRANULAR_SCHEDULER: tcp://dask-scheduler:8786
  # Only /tmp is writable in these pods.
  HOME: /tmp
---
apiVersion: v1
kind: Service
metadata:
  name: dask-scheduler
spec:
  selector: {app: granular, role: dask-scheduler}
  ports:
    - port: 8786
---
# Dask runs any code that it is sent, so only these pods may reach each other.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: granular
spec:
  podSelector:
    matchLabels: {app: granular}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: granular}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-scheduler
spec:
  replicas: 1
  selector:
    matchLabels: {app: granular, role: dask-scheduler}
  template:
    metadata:
      labels: {app: granular, role: dask-scheduler}
    spec:
      # Otherwise a service named granular-* would set variables that look like settings.
      enableServiceLinks: false
      containers:
        - name: dask-scheduler
          image: granular-reserving:0.2.0
          command: [dask, scheduler, --port=8786, --no-dashboard]
          envFrom:
            - configMapRef: {name: granular}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app: granular, role: dask-worker}
  template:
    metadata:
      labels: {app: granular, role: dask-worker}
    spec:
      # Otherwise a service named granular-* would set variables that look like settings.
      enableServiceLinks: false
      containers:
        - name: dask-worker
          image: granular-reserving:0.2.0
          command: [dask, worker, "$(GRANULAR_SCHEDULER)", --nthreads=1, --memory-limit=4GiB, --no-dashboard]
          envFrom:
            - configMapRef: {name: granular}
            - secretRef: {name: granular}
          env:
            - {name: POLARS_MAX_THREADS, value: "1"}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect-worker
spec:
  replicas: 1
  selector:
    matchLabels: {app: granular, role: prefect-worker}
  template:
    metadata:
      labels: {app: granular, role: prefect-worker}
    spec:
      # Otherwise a service named granular-* would set variables that look like settings.
      enableServiceLinks: false
      containers:
        - name: prefect-worker
          image: granular-reserving:0.2.0
          command: [prefect, worker, start, --pool=reserving, --type=process]
          envFrom:
            - configMapRef: {name: granular}
            - secretRef: {name: granular}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
