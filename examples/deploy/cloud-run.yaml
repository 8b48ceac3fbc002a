# gcloud run services replace cloud-run.yaml
# Cloud Run sends SIGTERM, and SIGKILL 10 s later: 0 s of drain delay + 7 s of grace + 2 s of cleanup = 9 s.
apiVersion: serving.knative.dev/v1
kind: Service
metadata:
  name: web
spec:
  template:
    spec:
      containers:
        - image: REPLACE_WITH_YOUR_IMAGE
          ports:
            # For gRPC or end-to-end HTTP/2, name it h2c and serve node:http2's createServer().
            - { name: http1, containerPort: 8080 }
          env:
            # Cloud Run itself takes an instance out of rotation, so there is no load balancer to wait for.
            - { name: DRAIN_DELAY_MS, value: '0' }
            - { name: GRACE_MS, value: '7000' }
            - { name: CLEANUP_TIMEOUT_MS, value: '2000' }
