import type { EngineClient } from "../../durable-objects/run-engine/client.ts";
import type { WaitResultPage } from "../../shared/waitpoints.ts";
import { completedWaitpoint, snapshotMessage } from "./messages.ts";

const encoder = new TextEncoder();

function waitpointsOf(page: WaitResultPage): string {
  return page.results.map((result) => JSON.stringify(completedWaitpoint(result))).join();
}

/**
 * A run's latest snapshot as JSON. It lists the result of every child that the run waited for, so the
 * body is produced a page at a time, as fast as the CLI reads it.
 */
export async function latestSnapshotBody(
  engine: Pick<EngineClient, "readCliSnapshot">,
  runId: string,
): Promise<string | ReadableStream<Uint8Array>> {
  const first = await engine.readCliSnapshot({ runId });
  const fields = JSON.stringify({ version: "1", ...snapshotMessage(first.latest) }).slice(1, -1);
  const opening = `{"execution":{${fields},"completedWaitpoints":[${waitpointsOf(first.page)}`;
  const closing = "]}}";
  let { cursor } = first.page;
  if (cursor === undefined) return opening + closing;

  return new ReadableStream({
    start: (controller) => controller.enqueue(encoder.encode(opening)),
    async pull(controller) {
      const { latest, page } = await engine.readCliSnapshot({ runId, cursor });
      // The run has moved on. The CLI discards JSON that is cut short, whereas it would act on half a list.
      if (latest.snapshot !== first.latest.snapshot || page.results.length === 0) return controller.close();
      ({ cursor } = page);
      controller.enqueue(encoder.encode(`,${waitpointsOf(page)}${cursor === undefined ? closing : ""}`));
      if (cursor === undefined) controller.close();
    },
  });
}
