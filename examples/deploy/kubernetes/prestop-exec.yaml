# A preStop command begins the stop through the stop file, for a process that SIGTERM does not reach.
# 5 s of drain delay + 20 s of grace + 2 s of cleanup = 27 s, inside the pod's 30.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: web
spec:
  replicas: 2
  selector:
    matchLabels: { app: web }
  template:
    metadata:
      labels: { app: web }
    spec:
      terminationGracePeriodSeconds: 30
      containers:
        - name: web
          image: REPLACE_WITH_YOUR_IMAGE
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          env:
            - { name: DRAIN_DELAY_MS, value: '5000' }
            - { name: GRACE_MS, value: '20000' }
            - { name: CLEANUP_TIMEOUT_MS, value: '2000' }
            # Unlike the public port, this one answers until the stop is over.
            - { name: ADMIN_PORT, value: '9090' }
            - { name: STOP_DIR, value: /run/stop }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /livez, port: admin }
          lifecycle:
            preStop:
              exec:
                command: [node_modules/.bin/stoptree, stop, --dir, /run/stop, --timeout, '28']
          volumeMounts:
            - { name: stop, mountPath: /run/stop }
      volumes:
        - { name: stop, emptyDir: {} }
