# kubectl apply --filename deploy/kubernetes/service.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: despread
spec:
  # No `replicas`, which would undo the autoscaler's choice at every apply.
  selector:
    matchLabels: { app.kubernetes.io/name: despread }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: despread }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8080" }
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise add DESPREAD_* variables of its own.
      enableServiceLinks: false
      # The drain delay, the grace period and a margin.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: despread }
      containers:
        - name: despread
          image: despread:0.1.0
          ports:
            - { name: http, containerPort: 8080 }
          env:
            - name: DESPREAD_API_KEY
              valueFrom:
                secretKeyRef: { name: despread, key: api-key }
            # Time for every node to learn that the pod is going.
            - { name: DESPREAD_DRAIN_DELAY, value: "5" }
            - { name: DESPREAD_CACHE_SIZE, value: 64MiB }
            - { name: DESPREAD_MAX_BODY, value: 16MiB }
            - { name: DESPREAD_MAX_IN_FLIGHT, value: 64MiB }
            - { name: DESPREAD_MAX_CONNECTIONS, value: "256" }
            - { name: DESPREAD_MAX_MEMORY, value: 96MiB }
            - { name: DESPREAD_MAX_REPLY, value: 24MiB }
            - { name: DESPREAD_MAX_SIMULATIONS, value: "1" }
          # The CPU limit sets the number of workers. The memory is above what the limits add up to: see "Memory" in
          # docs/service.md.
          resources:
            requests: { cpu: "2", memory: 1536Mi }
            limits: { cpu: "2", memory: 1536Mi }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: despread
spec:
  selector: { app.kubernetes.io/name: despread }
  # The pod takes both on one port. Gateways and meshes want each protocol named.
  ports:
    - { name: http, port: 8080, targetPort: http, appProtocol: http }
    - { name: grpc, port: 8081, targetPort: http, appProtocol: kubernetes.io/h2c }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: despread
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: despread }
  minReplicas: 2
  maxReplicas: 16
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: despread
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: despread }
