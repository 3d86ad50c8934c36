# The settings, and the Job that sets up the database once. docs/how-to/containers.md says how to make the Secret.

apiVersion: v1
kind: ConfigMap
metadata:
  name: certgate
data:
  CERTGATE_HOSTNAME: certgate.default.svc
  CERTGATE_PKI_URL: http://certgate.default.svc:8080
  CERTGATE_DATABASE_URL_FILE: /etc/certgate/database-url
  CERTGATE_MASTER_KEY_FILE: /etc/certgate/master-key
  # A pod that is ending gets requests until every proxy has heard of it.
  CERTGATE_DRAIN_DELAY_MS: "5000"
---
apiVersion: batch/v1
kind: Job
metadata:
  name: certgate-init
spec:
  backoffLimit: 2
  template:
    spec:
      restartPolicy: Never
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
          args: [init]
          envFrom: [{ configMapRef: { name: certgate } }]
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/certgate }
            - { name: secrets, mountPath: /etc/certgate, readOnly: true }
