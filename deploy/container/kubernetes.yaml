# Two nodes behind one Service. Apply kubernetes-init.yaml first.

apiVersion: v1
kind: Service
metadata:
  name: certgate
spec:
  selector: { app: certgate }
  ports:
    - { name: mtls, port: 8443 }
    - { name: public, port: 8444 }
    - { name: http, port: 8080 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: certgate
spec:
  replicas: 2
  selector:
    matchLabels: { app: certgate }
  template:
    metadata:
      labels: { app: certgate }
    spec:
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables named after Services, and some could be taken for settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - { name: data, emptyDir: {} }
        - { name: secrets, secret: { secretName: certgate, defaultMode: 288 } } # 0440
      containers:
        - name: certgate
          image: certgate # your registry's name for it
          args: [serve]
          envFrom: [{ configMapRef: { name: certgate } }]
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/certgate }
            - { name: secrets, mountPath: /etc/certgate, readOnly: true }
          ports:
            - { name: mtls, containerPort: 8443 }
            - { name: public, containerPort: 8444 }
            - { name: http, containerPort: 8080 }
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          # A node opens this port only when it has reached the database and migrated it. It answers while it loads.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          # This does not ask the database, since a restart would not bring that back.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
