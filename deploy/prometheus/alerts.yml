groups:
  - name: certgate
    rules:
      - alert: CertgateNodeDown
        expr: up{job="certgate"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is down, outdated, or refuses the scraper's certificate"

      - alert: CertgateDatabaseDown
        expr: certgate_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its database, and so allows nothing"

      - alert: CertgateCannotRevoke
        expr: max by (code) (certgate_warnings{code=~"STANDBY_MISSING|LOCK_HELD|DISK_FULL|DATABASE_READ_ONLY"}) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No change can be written because of {{ $labels.code }}; `certgate status` has the details"

      - alert: CertgateFailingRequests
        expr: sum by (instance) (rate(certgate_requests_total{status=~"5.."}[5m])) > 0.1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers with errors, which storage services treat as denials"

      - alert: CertgateSlowBarrier
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(certgate_barrier_wait_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Requests on {{ $labels.instance }} wait long for PostgreSQL, or the node has no CPU to spare"

      - alert: CertgateCaEnding
        expr: min by (id, kind) (certgate_ca_seconds_left{state="active"}) < 45 * 86400
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.kind }} CA {{ $labels.id }} ends within 45 days"

      - alert: CertgateCrlEnding
        expr: min by (id) (certgate_crl_seconds_left{imported="true"}) < 7 * 86400
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The imported CRL of {{ $labels.id }} ends within a week, and verifiers will then refuse every client"

      - alert: CertgateMachinesExpired
        expr: max(certgate_machines_without_certificate{latest="expired"}) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The last certificate of some ACTIVE machines has expired; re-enrol or revoke them"

      - alert: CertgateApprovalsWaiting
        expr: max(certgate_waiting_approvals) > 0
        for: 24h
        labels: { severity: info }
        annotations:
          summary: Identities have waited a day for approval, and are deleted after seven

      - alert: CertgateEvaluationErrors
        expr: sum(increase(certgate_decisions_total{reason="EVALUATION_ERROR"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A policy cannot be evaluated and so denies; `certgate access log` shows which requests

      - alert: CertgateDecisionsDropped
        expr: sum(increase(certgate_decision_log_dropped_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The decision log is dropping entries

      - alert: CertgateStatusWarning
        expr: max by (code) (certgate_warnings) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Status warns of {{ $labels.code }}; `certgate status` has the details"
