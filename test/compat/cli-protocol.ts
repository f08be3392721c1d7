// The official CLI's calls, one at a time, with every response checked against its own schemas.
import {
  CreateBackgroundWorkerResponse,
  DevDequeueResponseBody,
  DevDisconnectResponseBody,
} from "@trigger.dev/core/v3";
import {
  WorkloadHeartbeatResponseBody,
  WorkloadRunAttemptCompleteResponseBody,
  WorkloadRunAttemptStartResponseBody,
  WorkloadRunLatestSnapshotResponseBody,
} from "@trigger.dev/core/v3/workers";
import type { TestEnvironment } from "../support/server.ts";

export interface Held {
  run: { friendlyId: string };
  snapshot: { friendlyId: string };
}

export const snapshotPath = ({ run, snapshot }: Held) =>
  `/engine/v1/dev/runs/${run.friendlyId}/snapshots/${snapshot.friendlyId}`;

export function cliProtocol(environment: TestEnvironment) {
  async function call(path: string, json?: unknown, init?: RequestInit): Promise<any> {
    const response = await environment.fetch(path, { json, ...init });
    const body = await response.json();
    if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
    return body;
  }

  const cli = {
    call,
    async register(contentHash = "first", declarations: object = {}) {
      const metadata = { contentHash, tasks: [{ id: "job", filePath: "job.ts" }], ...declarations };
      const path = `/api/v1/projects/${environment.projectRef}/background-workers`;
      return CreateBackgroundWorkerResponse.parse(await call(path, { metadata }));
    },
    async trigger(options: object = {}): Promise<string> {
      return (await call("/api/v1/tasks/job/trigger", { payload: {}, options })).id;
    },
    retrieve: (runId: string) => call(`/api/v3/runs/${runId}`),
    /** With `held`, the answer comes at once, as it does after the redirect. */
    async dequeue(worker: { id: string }, { held = false, ...init }: RequestInit & { held?: boolean } = {}) {
      const path = `/engine/v1/dev/dequeue${held ? "?held" : ""}`;
      const body = await call(path, { currentWorker: worker.id, oldWorkers: [] }, init);
      return DevDequeueResponseBody.parse(body).dequeuedMessages;
    },
    async start(held: Held) {
      return WorkloadRunAttemptStartResponseBody.parse(
        await call(`${snapshotPath(held)}/attempts/start`, {}),
      );
    },
    async startNext(worker: { id: string }) {
      for (;;) {
        const [dequeued] = await cli.dequeue(worker);
        if (dequeued) return cli.start(dequeued);
      }
    },
    async heartbeat(held: Held) {
      return WorkloadHeartbeatResponseBody.parse(await call(`${snapshotPath(held)}/heartbeat`, {}));
    },
    async latest({ run }: Held) {
      const body = await call(`/engine/v1/dev/runs/${run.friendlyId}/snapshots/latest`);
      return WorkloadRunLatestSnapshotResponseBody.parse(body).execution;
    },
    async complete(
      held: Held,
      completion: object = { ok: true, output: "1", outputType: "application/json" },
    ) {
      const body = await call(`${snapshotPath(held)}/attempts/complete`, { completion });
      return WorkloadRunAttemptCompleteResponseBody.parse(body).result;
    },
    async disconnect(runFriendlyIds: string[]) {
      return DevDisconnectResponseBody.parse(await call("/engine/v1/dev/disconnect", { runFriendlyIds }));
    },
  };
  return cli;
}
