# Prometheus rules for the workers' metrics. docs/how-to/runbook.md says what to do about each.
# They expect the workers to be scraped under the job name "closebell".
groups:
  - name: closebell
    rules:
      - alert: ClosebellDoubtedClose
        expr: sum(closebell_doubted_indices) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} indices have a close that waits on a doubt."
      - alert: ClosebellHalted
        expr: sum(closebell_indices{state="halted"}) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} indices have halted for want of an input."
      - alert: ClosebellNoWorker
        expr: absent(up{job="closebell"} == 1)
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No worker answers.
      - alert: ClosebellBehind
        expr: >-
          min_over_time(closebell_journal_lag[10m]) > 0 or min_over_time(closebell_sequencer_lag[10m]) > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: A worker has had a backlog for a quarter of an hour.
      - alert: ClosebellCloseOverdue
        # From the midnight before a Friday's close to the night after Tuesday's, for a holiday on Monday.
        expr: time() - min(closebell_oldest_close_seconds) > 5.25 * 86400
        labels: {severity: page}
        annotations:
          summary: A live index has had no close for five days.
      - alert: ClosebellAwaitsSecondOperator
        expr: max(closebell_pending_instructions) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} instructions wait for a second operator."
      - alert: ClosebellHeldChange
        expr: sum(closebell_held_indices) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $value }} indices hold a change to their published history."
      - alert: ClosebellSuspended
        expr: sum(closebell_suspended_indices) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $value }} indices are still suspended."
      - alert: ClosebellRejects
        # A counter has no series until its first reject, and `increase` would miss that one.
        expr: >-
          increase(closebell_published_total{topic="rejects"}[1h]) > 0
          or (closebell_published_total{topic="rejects"} unless closebell_published_total offset 1h)
        labels: {severity: ticket}
        annotations:
          summary: Inputs were set aside in the last hour.
      - alert: ClosebellInterrupted
        expr: sum(increase(closebell_interruptions_total[15m])) > 10
        labels: {severity: ticket}
        annotations:
          summary: The workers keep losing Kafka.
