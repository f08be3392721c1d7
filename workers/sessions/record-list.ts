import type { StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { isCommand, isJson, openEnvelope, type StreamRecord } from "../../shared/stream-record.ts";

function listed({ seq, body, headers }: StreamRecord): string {
  const { data = "", id = "" } = isJson(body) ? openEnvelope(body) : { data: body };
  try {
    return JSON.stringify({ data, id, seqNum: seq, headers });
  } catch {
    // Nested too deeply to write out again. As text, it does not keep readers from the other records.
    return JSON.stringify({ data: body, id, seqNum: seq, headers });
  }
}

/** `{"records":[…]}` up to the stream's present end, a page at a time so that its size costs no memory. */
export async function listRecords(
  log: StreamLogClient,
  fromSeq: number,
): Promise<ReadableStream<Uint8Array>> {
  let page = await log.page({ fromSeq });
  const endSeq = page.tailSeq;
  const encoder = new TextEncoder();
  let separator = "";
  return new ReadableStream({
    start: (controller) => controller.enqueue(encoder.encode('{"records":[')),
    async pull(controller) {
      const text = page.records
        .filter((record) => !isCommand(record))
        .map(listed)
        .join(",");
      controller.enqueue(encoder.encode(text ? separator + text : " "));
      if (text) separator = ",";
      if (page.records.length > 0 && page.nextSeq < endSeq) {
        page = await log.page({ fromSeq: page.nextSeq });
      } else {
        controller.enqueue(encoder.encode("]}"));
        controller.close();
      }
    },
  });
}
