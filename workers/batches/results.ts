import { selectLeadingRuns } from "../../database/batches.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { MAX_ROWS_PER_TRANSACTION } from "../../shared/limits.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import { internalError, type Run } from "../../shared/run.ts";
import { type AppContext, query } from "../http/context.ts";
import { type FoundBatch, runIdsSoFar } from "./find.ts";

function resultOf({ id, task: taskIdentifier, status, output, error }: Run): object {
  if (status === "COMPLETED_SUCCESSFULLY") {
    return { ok: true, id, taskIdentifier, output: output?.data, outputType: output?.type ?? JSON_TYPE };
  }
  return { ok: false, id, taskIdentifier, error: error ?? internalError("TASK_EXECUTION_FAILED", status) };
}

/** The results of the batch's finished runs, in item order. They can be far larger than memory. */
export async function streamResults(
  c: AppContext,
  environment: Environment,
  found: FoundBatch,
): Promise<Response> {
  const runIds = await runIdsSoFar(found);
  await engineFor(c.env, environment).flushed();

  async function* pieces(): AsyncGenerator<string> {
    yield `{"id":"${found.batch.id}","items":[`;
    let separator = "";
    for (let next = 0; next < runIds.length; ) {
      const ids = runIds.slice(next, next + MAX_ROWS_PER_TRANSACTION);
      const runs = await query(c, (sql) => selectLeadingRuns(sql, environment.id, ids));
      next += runs.length;
      const results = runs.flatMap((run) =>
        run?.completedAt === undefined ? [] : JSON.stringify(resultOf(run)),
      );
      if (results.length === 0) continue;
      yield separator + results.join(",");
      separator = ",";
    }
    yield "]}";
  }
  const source = pieces();
  const encoder = new TextEncoder();
  const body = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      const { done, value } = await source.next();
      if (done) controller.close();
      else controller.enqueue(encoder.encode(value));
    },
  });
  return new Response(body, { headers: { "content-type": JSON_TYPE } });
}
