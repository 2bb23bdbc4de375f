# One sweep in 16 shards. When the Job is complete, merge.yaml adds them up.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: despread-sweep
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 1Gi }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: despread-sweep
spec:
  completionMode: Indexed
  # As many as --shard says below.
  completions: 16
  parallelism: 16
  # A shard that runs again draws the same trials, so a lost node costs only time.
  backoffLimitPerIndex: 2
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: shard
          image: despread:0.1.0
          workingDir: /sweep
          args:
            - simulate
            - --chips=256
            - --users=128
            - --ebn0-db=0:10:1
            - --detectors=neirotti-saad,matched-filter
            - --trials=10000000
            - --seed=1
            - --shard=$(SHARD)/16
          env:
            - name: SHARD
              valueFrom:
                fieldRef: { fieldPath: "metadata.annotations['batch.kubernetes.io/job-completion-index']" }
          resources:
            requests: { cpu: "2", memory: 256Mi }
            limits: { cpu: "2", memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: sweep, mountPath: /sweep }
      volumes:
        - name: sweep
          persistentVolumeClaim: { claimName: despread-sweep }
