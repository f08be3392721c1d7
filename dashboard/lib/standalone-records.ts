import type { ReadRecord, ReadRecordsOptions } from "../../sdk/streams/reader.ts";
import { readGroups } from "../../sdk/streams/standalone/reader.ts";

/** Gives a stream's records from where its last call stopped, and then says why it stopped. */
export type RecordReader = (options: ReadRecordsOptions) => AsyncGenerator<ReadRecord, string>;

/** The protocol gives chunks no number or time, so they are counted here. Bytes are shown as UTF-8. */
export function standaloneRecords(): RecordReader {
  const decoder = new TextDecoder();
  let offset: string | undefined;
  let seq = 0;
  return async function* (options) {
    // The caller's `fetch` shows the stream as reconnecting, which a poll that merely waits is not.
    let hasFailed = false;
    const send = async (url: string, init: RequestInit): Promise<Response> => {
      const isWaiting = !hasFailed && url.endsWith("live=long-poll");
      hasFailed = true;
      const response = await (isWaiting ? fetch : (options.fetch ?? fetch))(url, init);
      hasFailed = !response.ok;
      return response;
    };
    const groups = readGroups({ ...options, offset, fetch: send });
    for (let next = await groups.next(); ; next = await groups.next()) {
      if (next.done) return next.value;
      offset = next.value.offset;
      for (const chunk of next.value.chunks) {
        const data = chunk instanceof Uint8Array ? decoder.decode(chunk, { stream: true }) : chunk;
        yield { seq: seq++, timestamp: Number.NaN, data, headers: [] };
      }
    }
  };
}
