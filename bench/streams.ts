import { startServer } from "../test/support/server.ts";
import {
  type Contender,
  durableStreams,
  RECORDS_PER_WRITE,
  recordOf,
  redisStreams,
  tideway,
} from "./streams/contenders.ts";
import {
  ROW_COUNTER,
  type RowsQuery,
  rowCounterWorker,
  rowsPerThousandRecords,
} from "./streams/rows-written.ts";
import {
  catchUpRate,
  fanOutP99Ms,
  filledStream,
  ingestRate,
  readAll,
  singleAppendRate,
  writeToReadMs,
} from "./streams/workloads.ts";
import { elapsedMs, medians } from "./support/measure.ts";
import type { Measured, Suite } from "./support/suite.ts";

const FULL = {
  rounds: 3,
  records: 300_000,
  pings: 2000,
  fanOutRecords: 1000,
  appendMs: 3000,
  long: 1_000_000,
};
const QUICK = { rounds: 1, records: 100_000, pings: 500, fanOutRecords: 200, appendMs: 1000, long: 100_000 };

const ROW_CASES: [string, RowsQuery][] = [
  ["a fast writer, 1,000 records a commit", { kind: "chunks", recordsPerCommit: 1000 }],
  ["10 records a commit", { kind: "chunks", recordsPerCommit: 10 }],
  ["a slow writer, 1 record a commit", { kind: "chunks", recordsPerCommit: 1 }],
  ["the append route, 1 record a commit", { kind: "keyed", recordsPerCommit: 1 }],
];

/** The time to connect with a cursor and receive the last ten records, in a long stream and a short one. */
async function resumeCost(contender: Contender, longCount: number): Promise<Measured> {
  const streamOf = async (name: string, count: number) => ({
    name,
    count,
    stream: await filledStream(contender, count),
  });
  const streams = [await streamOf("long", longCount), await streamOf("At 1,000", 1000)];
  const { long = Number.NaN, ...peers } = await medians(streams, 200, ({ stream, count }) =>
    elapsedMs(() => readAll(stream, count, { from: count - 10 })),
  );
  return { unit: "ms", better: "lower", tideway: long, peers, target: { ratio: 2, peer: "At 1,000" } };
}

export const suite: Suite = async (bench) => {
  const size = bench.quick ? QUICK : FULL;
  const server = await startServer({ workers: [await rowCounterWorker()] });
  bench.defer(() => server.stop());
  // The default request rate limit is below what 64 connections send.
  const ours = tideway(await server.createEnvironment({ slug: "prod", limits: { requestRate: 1_000_000 } }));
  bench.note(
    `Records are 100-byte JSON objects. Tideway runs in local workerd with auth on: a secret key writes and a public token reads. Every server syncs to disk before it answers. Each figure is the median of ${size.rounds} after a warm-up, and every record is read back.`,
  );
  bench.note(
    `Ingest sends ${size.records.toLocaleString("en-US")} records to one stream, ${RECORDS_PER_WRITE} a write; catch-up reads them over SSE. The client parses each event's JSON and checks its last record.`,
  );
  const contenders = [ours, await redisStreams(bench), await durableStreams(bench)];

  type Take = (contender: Contender) => Promise<number>;
  const compare = (
    work: string,
    shape: Omit<Measured, "tideway">,
    take: Take,
    warmUp = take,
  ): Promise<void> =>
    bench.measure(work, async () => {
      await medians(contenders, 1, warmUp);
      const { [ours.name]: figure = Number.NaN, ...peers } = await medians(contenders, size.rounds, take);
      return { ...shape, tideway: figure, peers };
    });
  const rate = { unit: "records/s", better: "higher" } as const;
  const delay = { unit: "ms", better: "lower" } as const;

  await compare("Ingest on one stream", { ...rate, target: { ratio: 3 } }, (each) =>
    ingestRate(each, size.records),
  );
  await compare("Catch-up read", { ...rate, target: { ratio: 2 } }, (each) =>
    catchUpRate(each, size.records),
  );
  await compare(
    "Write to read, one reader, p50",
    { ...delay, target: { ratio: 1.5, peer: "Redis" } },
    (each) => writeToReadMs(each, size.pings),
  );
  await compare(
    "One record a request, 64 connections",
    { ...rate, target: { ratio: 5, peer: "Durable Streams" } },
    (each) => singleAppendRate(each, 64, size.appendMs),
  );
  await compare(
    "1,000 readers at 100 records/s, all delivered, p99",
    { ...delay, target: { ratio: 0.1 } },
    (each) => fanOutP99Ms(each, 1000, 100, size.fanOutRecords),
    (each) => fanOutP99Ms(each, 100, 100, 50),
  );
  await bench.measure(`Resume near the end of ${size.long.toLocaleString("en-US")} records`, () =>
    resumeCost(ours, size.long),
  );
  for (const [name, query] of ROW_CASES) {
    await bench.measure(`SQLite rows written: ${name}`, async () => ({
      unit: "per 1,000 records",
      better: "lower",
      tideway: await rowsPerThousandRecords(server.workerUrls[ROW_COUNTER] ?? "", recordOf(0), query),
    }));
  }
};
