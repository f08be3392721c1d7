/** The published Durable Streams client, doing the same work against each server of its protocol. */
import { DurableStream } from "@durable-streams/client";
import { elapsedMs, perSecond } from "../support/measure.ts";
import { recordOf } from "./contenders.ts";
import { recordsOf } from "./workloads.ts";

export interface ProtocolServer {
  name: string;
  /** A stream's name is added to it. */
  baseUrl: string;
  headers: Record<string, string>;
}

const RECORDS_PER_FILL = 5000;

function createStream({ baseUrl, headers }: ProtocolServer, batching: boolean): Promise<DurableStream> {
  const url = `${baseUrl}/${crypto.randomUUID()}`;
  return DurableStream.create({ url, headers, contentType: "application/json", batching });
}

/** The `n` of every record. */
async function readNumbers(stream: DurableStream): Promise<number[]> {
  const numbers: number[] = [];
  // A read that is not live ends with its first response, which may be only a page.
  for (let offset = "-1", isUpToDate = false; !isUpToDate; ) {
    const response = await stream.stream<{ n: number }>({ offset, live: false });
    for (const { n } of await response.json()) numbers.push(n);
    ({ offset, upToDate: isUpToDate } = response);
  }
  return numbers;
}

function requireAll(numbers: number[], count: number): void {
  if (numbers.length !== count || numbers.some((n, index) => n !== index)) {
    throw new Error(`The ${numbers.length} records read are not the ${count} written`);
  }
}

/** Each append is a request of its own, so that the server is measured and not the client's batching. */
export async function protocolAppendRate(
  server: ProtocolServer,
  writers: number,
  forMs: number,
): Promise<number> {
  const stream = await createStream(server, false);
  const endsAt = performance.now() + forMs;
  let total = 0;
  const write = async (): Promise<void> => {
    while (performance.now() < endsAt) await stream.append(recordOf(total++));
  };
  const tookMs = await elapsedMs(() => Promise.all(Array.from({ length: writers }, write)));
  requireAll(
    (await readNumbers(stream)).toSorted((a, b) => a - b),
    total,
  );
  return (total * 1000) / tookMs;
}

export async function protocolCatchUpRate(server: ProtocolServer, count: number): Promise<number> {
  const stream = await createStream(server, true);
  const records = recordsOf(count);
  for (let first = 0; first < count; first += RECORDS_PER_FILL) {
    await Promise.all(records.slice(first, first + RECORDS_PER_FILL).map((record) => stream.append(record)));
  }
  return perSecond(count, async () => requireAll(await readNumbers(stream), count));
}
