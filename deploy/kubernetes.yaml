# A Dask cluster for simcred, for the dask-kubernetes operator. See docs/deployment.md.
# Before applying it, put your own image below and create the Secret `simcred-store`.
#
# Whoever reaches the scheduler or a worker can run code there. The policy comes first, so that
# they are never without it. It takes a network plugin that enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: simcred
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: simcred }
  policyTypes: [Ingress]
  ingress:
    - from: # the scheduler and the workers, among themselves
        - podSelector:
            matchLabels: { dask.org/cluster-name: simcred }
    - from: # the pods that run simcred
        - podSelector:
            matchLabels: { simcred/client: "true" }
      ports:
        - port: 8786
    - from: # the operator, which asks the scheduler to retire workers
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
          podSelector:
            matchLabels: { app.kubernetes.io/name: dask-kubernetes-operator }
      ports:
        - port: 8786
        - port: 8787
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: simcred
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: scheduler
          image: &image registry.example.com/simcred:0.1.0
          args: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { path: /health, port: http-dashboard }
          livenessProbe: &alive
            httpGet: { path: /health, port: http-dashboard }
            initialDelaySeconds: 60
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext: &unprivileged
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: simcred
        dask.org/component: scheduler
      ports: # The operator looks for these names.
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 2
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      shareProcessNamespace: true # so that processes that a model leaves behind are reaped
      containers:
        - name: worker
          image: *image
          # The operator sets DASK_WORKER_NAME and DASK_SCHEDULER_ADDRESS. The work runs in child
          # processes, which the container's memory limit sees and Dask's does not.
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=4
            - --memory-limit=0
            - --no-dashboard
            - --dashboard-address=:8788
          envFrom:
            - secretRef: { name: simcred-store }
          ports:
            - { name: http-dashboard, containerPort: 8788, protocol: TCP }
          livenessProbe: *alive
          resources: # a core and 1 GiB for each thread, and 1 GiB for the worker
            requests: { cpu: "4", memory: 5Gi }
            limits: { memory: 5Gi }
          securityContext: *unprivileged
