# A pod reads its key only as it starts, so if you want one, make the Secret first:
#   kubectl create secret generic chanest --from-literal=api-key=...
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: chanest
spec:
  # No `replicas`: each apply would undo the autoscaler's choice.
  selector:
    matchLabels: {app: chanest}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: chanest}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # They would add CHANEST_* variables, among the settings.
      terminationGracePeriodSeconds: 60 # The pause below, 20 s for streams, and 25 s for requests.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: chanest
          image: chanest:latest
          imagePullPolicy: IfNotPresent # An image loaded onto the nodes needs no registry.
          ports:
            - {name: http, containerPort: 8000}
          env:
            - name: CHANEST_API_KEY
              valueFrom:
                secretKeyRef: {name: chanest, key: api-key, optional: true}
          resources: # One worker's ceiling of 1300 MiB, and 300 for the sockets' buffers and /tmp.
            requests: {cpu: "1", memory: 1600Mi}
            limits: {cpu: "2", memory: 1600Mi}
          startupProbe: # A plug-in's kernels, or another NUMBA_CPU_NAME, make the start compile for over a minute.
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe: # Outlasts a drain, during which /health gives 503.
            httpGet: {path: /health, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop: # New connections keep coming until every node has heard that the pod is leaving.
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 512Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: chanest
spec:
  selector: {app: chanest}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: chanest
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: chanest}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
