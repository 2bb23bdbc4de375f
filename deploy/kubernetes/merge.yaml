# Adds up the shards of sweep.yaml. The log gets the table, and the volume results.json and ber.svg.
apiVersion: batch/v1
kind: Job
metadata:
  name: despread-merge
spec:
  backoffLimit: 0
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: merge
          image: despread:0.1.0
          workingDir: /sweep
          command: [sh, -c, despread merge shard-*.json --output results.json --plot ber.svg]
          resources:
            limits: { cpu: "1", memory: 128Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: sweep, mountPath: /sweep }
      volumes:
        - name: sweep
          persistentVolumeClaim: { claimName: despread-sweep }
