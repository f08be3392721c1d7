/** Each workload is the same for every contender, and fails unless every record arrives in order. */
import { setTimeout as sleep } from "node:timers/promises";
import { elapsedMs, percentile, perSecond } from "../support/measure.ts";
import { type BenchStream, type Contender, recordOf } from "./contenders.ts";

const READ_TIMEOUT_MS = 180_000;

export function recordsOf(count: number): string[] {
  return Array.from({ length: count }, (_, n) => recordOf(n));
}

interface Following {
  /** Settles when the last record has arrived, after which it hangs up. */
  done: Promise<void>;
}

interface FollowOptions {
  from?: number;
  /** False where concurrent writers make the order of `n` arbitrary. */
  isOrdered?: boolean;
  onArrival?: (first: number, end: number) => void;
}

/** Resolves once connected. */
export async function follow(
  stream: BenchStream,
  end: number,
  options: FollowOptions = {},
): Promise<Following> {
  const { from = 0, isOrdered = true, onArrival } = options;
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  let next = from;
  const onRecords = (count: number, last: number): void => {
    onArrival?.(next, next + count);
    next += count;
    if (next > end || (isOrdered && last !== next - 1))
      reject(new Error(`Record ${last} came as ${next - 1}`));
    else if (next === end) resolve();
  };
  const timer = setTimeout(
    () => reject(new Error(`Only ${next} of ${end} records arrived`)),
    READ_TIMEOUT_MS,
  );
  const hangUp = await stream.subscribe(onRecords, from === 0 ? undefined : from - 1);
  return {
    done: promise.finally(() => {
      clearTimeout(timer);
      hangUp();
    }),
  };
}

export async function readAll(stream: BenchStream, end: number, options?: FollowOptions): Promise<void> {
  await (await follow(stream, end, options)).done;
}

export async function filledStream(contender: Contender, count: number): Promise<BenchStream> {
  const stream = await contender.createStream();
  await stream.prepareUpload(recordsOf(count))();
  return stream;
}

export async function ingestRate(contender: Contender, count: number): Promise<number> {
  const stream = await contender.createStream();
  const rate = await perSecond(count, stream.prepareUpload(recordsOf(count)));
  await readAll(stream, count);
  return rate;
}

/** From objects to stored records: unlike `ingestRate`, it counts the client's work. */
export async function pipeRate(contender: Contender, count: number): Promise<number> {
  const stream = await contender.createStream();
  const values = recordsOf(count).map((record): unknown => JSON.parse(record));
  async function* source(): AsyncGenerator {
    for (const value of values) yield value;
  }
  const rate = await perSecond(count, () => stream.pipe(source()));
  await readAll(stream, count);
  return rate;
}

export async function catchUpRate(contender: Contender, count: number): Promise<number> {
  const stream = await filledStream(contender, count);
  return perSecond(count, () => readAll(stream, count));
}

/** From the start of a one-record request to its arrival at a waiting reader. */
export async function writeToReadMs(contender: Contender, count: number): Promise<number> {
  const stream = await contender.createStream();
  let arrival = Promise.withResolvers<number>();
  const { done } = await follow(stream, count, { onArrival: () => arrival.resolve(performance.now()) });
  const samples: number[] = [];
  for (let n = 0; n < count; n++) {
    arrival = Promise.withResolvers();
    const sentAt = performance.now();
    await stream.append([recordOf(n)], 0, n);
    samples.push(((await Promise.race([arrival.promise, done])) ?? Number.NaN) - sentAt);
  }
  await done;
  return percentile(samples, 0.5);
}

/** Delay is counted from when a record was due, so a server that holds its writer back is not flattered. */
export async function fanOutP99Ms(
  contender: Contender,
  readers: number,
  rate: number,
  count: number,
): Promise<number> {
  const stream = await contender.createStream();
  const delays: number[] = [];
  let startedAt = 0;
  const dueAt = (n: number): number => startedAt + (n * 1000) / rate;
  const onArrival = (first: number, end: number): void => {
    const now = performance.now();
    for (let n = first; n < end; n++) delays.push(now - dueAt(n));
  };
  const following: Following[] = [];
  while (following.length < readers) {
    const length = Math.min(50, readers - following.length);
    following.push(
      ...(await Promise.all(Array.from({ length }, () => follow(stream, count, { onArrival })))),
    );
  }

  // Like a real writer, it sends everything that is due in one request, and waits for the answer.
  const write = async (): Promise<void> => {
    for (let next = 0; next < count; ) {
      await sleep(Math.max(dueAt(next) - performance.now(), 0));
      const first = next;
      const records = [recordOf(next++)];
      while (next < count && dueAt(next) <= performance.now()) records.push(recordOf(next++));
      await stream.append(records, 0, first);
    }
  };
  startedAt = performance.now();
  await Promise.all([write(), ...following.map(({ done }) => done)]);
  return percentile(delays, 0.99);
}

export async function singleAppendRate(
  contender: Contender,
  connections: number,
  forMs: number,
): Promise<number> {
  const stream = await contender.createStream();
  const endsAt = performance.now() + forMs;
  let total = 0;
  const write = async (_: unknown, writer: number): Promise<void> => {
    for (let index = 0; performance.now() < endsAt; index++)
      await stream.append([recordOf(total++)], writer, index);
  };
  const tookMs = await elapsedMs(() => Promise.all(Array.from({ length: connections }, write)));
  await readAll(stream, total, { isOrdered: false });
  return (total * 1000) / tookMs;
}
