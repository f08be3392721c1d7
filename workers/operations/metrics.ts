import type { QueueStats } from "../../durable-objects/batch-queue/client.ts";
import type { EngineCounts } from "../../durable-objects/run-engine/client.ts";
import { SECOND } from "../../shared/durations.ts";
import type { EnvironmentType } from "../../shared/environment.ts";

export interface Metric {
  name: string;
  type: "counter" | "gauge";
  help: string;
  /** Label values come from fixed lists, so none needs escaping. */
  samples: { labels?: Record<string, string>; value: number }[];
}

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

export function renderMetrics(metrics: Metric[]): string {
  const lines = metrics.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map(({ labels = {}, value }) => {
      const pairs = Object.entries(labels).map(([label, text]) => `${label}="${text}"`);
      return `${name}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}`;
    }),
  ]);
  return `${lines.join("\n")}\n`;
}

export interface Reading {
  engine: EngineCounts;
  batches: QueueStats;
}

export interface Scrape {
  isDatabaseUp: boolean;
  /** `reading` is absent for an environment whose objects did not answer. */
  environments: { type: EnvironmentType; reading?: Reading }[];
}

/** A counter and a sum add up over environments. A peak takes the worst. */
type Definition = [
  name: string,
  kind: "counter" | "sum" | "peak",
  help: string,
  read: (reading: Reading) => number,
];

const DEFINITIONS: Definition[] = [
  ["batches_created_total", "counter", "Batches created.", (r) => r.batches.batchesCreated],
  ["batches_aborted_total", "counter", "Batches aborted.", (r) => r.batches.batchesAborted],
  [
    "batches_rate_limited_total",
    "counter",
    "Batches refused by the rate limit.",
    (r) => r.batches.batchesRateLimited,
  ],
  ["batch_items_enqueued_total", "counter", "Batch items stored.", (r) => r.batches.itemsEnqueued],
  [
    "batch_items_processed_total",
    "counter",
    "Batch items that became runs or failed.",
    (r) => r.batches.itemsProcessed,
  ],
  [
    "batch_items_failed_total",
    "counter",
    "Batch items that could not become runs.",
    (r) => r.batches.itemsFailed,
  ],
  [
    "batch_item_wait_seconds_total",
    "counter",
    "Time that processed items waited.",
    (r) => r.batches.waitMsTotal / SECOND,
  ],
  ["batch_queue_depth", "sum", "Batch items that have no run yet.", (r) => r.batches.depth],
  [
    "batch_outbox_lag_seconds",
    "peak",
    "Age of the oldest batch change that Postgres lacks.",
    (r) => r.batches.outboxLagMs / SECOND,
  ],
  ["runs_queued", "sum", "Runs waiting for a slot or a runner.", (r) => r.engine.queued],
  ["runs_executing", "sum", "Runs holding a slot.", (r) => r.engine.running],
  [
    "run_queue_wait_seconds",
    "peak",
    "Longest wait of a run that is queued now.",
    (r) => r.engine.longestWaitMs / SECOND,
  ],
  ["run_outbox_changes", "sum", "Run changes that Postgres lacks.", (r) => r.engine.outboxChanges],
  [
    "run_outbox_lag_seconds",
    "peak",
    "Age of the oldest run change that Postgres lacks.",
    (r) => r.engine.outboxLagMs / SECOND,
  ],
  ["runners_connected", "sum", "Tideway runners connected.", (r) => r.engine.connectedRunners],
];

/** The only label is the environment's type, so the number of series does not grow with tenants. */
export function metricsOf({ isDatabaseUp, environments }: Scrape): Metric[] {
  const groups = [...Map.groupBy(environments, ({ type }) => type)].map(([type, members]) => ({
    labels: { environment_type: type.toLowerCase() },
    count: members.length,
    readings: members.flatMap(({ reading }) => reading ?? []),
  }));
  const measured = DEFINITIONS.map(([name, kind, help, read]): Metric => {
    // A counter that lacked one environment's share would dip, which Prometheus takes for a reset.
    const known = groups.filter(({ count, readings }) => readings.length >= (kind === "counter" ? count : 1));
    const combine = (a: number, b: number): number => (kind === "peak" ? Math.max(a, b) : a + b);
    const samples = known.map(({ labels, readings }) => ({
      labels,
      value: readings.map(read).reduce(combine),
    }));
    return { name: `tideway_${name}`, type: kind === "counter" ? "counter" : "gauge", help, samples };
  });
  return [
    ...measured,
    {
      name: "tideway_environments_unread",
      type: "gauge",
      help: "Environments that this scrape could not read.",
      samples: groups.map(({ labels, count, readings }) => ({ labels, value: count - readings.length })),
    },
    {
      name: "tideway_database_up",
      type: "gauge",
      help: "Whether Postgres answered this scrape.",
      samples: [{ value: Number(isDatabaseUp) }],
    },
  ];
}
