import type { StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { isCommand, openEnvelope, type StreamRecord } from "../../shared/stream-record.ts";

function lineOf({ body }: StreamRecord): string {
  try {
    return `${JSON.stringify(openEnvelope(body).data ?? body)}\n`;
  } catch {
    // Nested too deeply to write out again.
    return `${JSON.stringify(body)}\n`;
  }
}

/** The log up to its present end as JSON lines, a page at a time so that its size costs no memory. */
export async function downloadLog(log: StreamLogClient, runId: string): Promise<Response> {
  let page = await log.page({ fromSeq: 0 });
  const endSeq = page.tailSeq;
  const encoder = new TextEncoder();
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const lines = page.records.filter((record) => !isCommand(record)).map(lineOf);
      controller.enqueue(encoder.encode(lines.join("")));
      if (page.records.length > 0 && page.nextSeq < endSeq) page = await log.page({ fromSeq: page.nextSeq });
      else controller.close();
    },
  });
  return new Response(body, {
    headers: {
      "content-type": "application/x-ndjson",
      "content-disposition": `attachment; filename="${encodeURIComponent(runId)}.jsonl"`,
      "cache-control": "no-store",
    },
  });
}
