# docs/operating.md explains these numbers. This manifest has not been run on a cluster.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: orders }
  template:
    metadata:
      labels: { app: orders }
    spec:
      terminationGracePeriodSeconds: 45
      containers:
        - name: orders
          image: orders:0.1.0 # Your build of the sample.
          # Not "npm start": the signal has to reach Node itself.
          command: [node, sample/dist/main.js]
          ports:
            - { name: http, containerPort: 3000 }
            - { name: probes, containerPort: 9000 }
          env:
            - { name: BIND_ADDRESS, value: 0.0.0.0 }
            - { name: PORT, value: '3000' }
            - { name: PROBE_PORT, value: '9000' }
            - { name: PRE_STOP_DELAY, value: 8s }
            - { name: SHUTDOWN_TIMEOUT, value: 40s }
          startupProbe:
            httpGet: { path: /startupz, port: probes }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: probes }
            periodSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /livez, port: probes }
            periodSeconds: 10
            failureThreshold: 5
