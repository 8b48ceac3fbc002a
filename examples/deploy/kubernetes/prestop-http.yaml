# A preStop request begins the stop, and is answered when it is over. Keep the admin port out of any Service.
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
            # A hook's header cannot come from a Secret, so whoever can read this pod's spec can stop it.
            - { name: ADMIN_TOKEN, value: REPLACE_WITH_A_RANDOM_TOKEN }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /livez, port: admin }
          lifecycle:
            preStop:
              # The kubelet calls the pod's address, not loopback. The Dockerfile's HOST listens there.
              httpGet:
                path: /shutdown
                port: admin
                httpHeaders:
                  - { name: Authorization, value: Bearer REPLACE_WITH_A_RANDOM_TOKEN }
