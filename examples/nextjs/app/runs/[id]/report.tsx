"use client";

import { useRealtimeRun, useRealtimeStream } from "@tideway/sdk/react";
import type { writeReport } from "../../../tasks/write-report";

export function Report({ runId, ...connection }: { runId: string; baseURL?: string; accessToken: string }) {
  const { run, error: runError } = useRealtimeRun<typeof writeReport>(runId, connection);
  const { parts, error: streamError } = useRealtimeStream<string>(runId, "lines", connection);
  const error = runError ?? streamError ?? run?.error;

  return (
    <main>
      <h1>Report</h1>
      <p role="status">{run ? `${run.status}, attempt ${run.attemptCount}` : "Connecting"}</p>
      <progress aria-label="Progress" value={Number(run?.metadata?.progress ?? 0)} />
      {error && <p role="alert">{error.message}</p>}
      <ol>
        {parts.map((line) => (
          <li key={line}>{line}</li>
        ))}
      </ol>
      <p>Reload at any time: nothing is lost or repeated.</p>
    </main>
  );
}
