import { expect, test } from "vitest";
import { metricsOf, renderMetrics, type Scrape } from "./metrics.ts";

const production = (amount: number) => ({
  type: "PRODUCTION" as const,
  reading: {
    engine: { queued: amount, outboxLagMs: amount * 1000 },
    batches: { itemsEnqueued: amount },
  } as any,
});

const render = (...environments: Scrape["environments"]) =>
  renderMetrics(metricsOf({ isDatabaseUp: true, environments }));

test("environments of one type share a series: counts add up and lags take the worst", () => {
  const text = render(production(2), production(3));
  expect(text).toContain(
    '# TYPE tideway_batch_items_enqueued_total counter\ntideway_batch_items_enqueued_total{environment_type="production"} 5\n',
  );
  expect(text).toContain('tideway_run_outbox_lag_seconds{environment_type="production"} 3\n');
  expect(text.split("\n")).toHaveLength(render(production(1)).split("\n").length);
});

test("a counter is left out, rather than dipping, when an environment cannot be read", () => {
  const text = render(production(2), { type: "PRODUCTION" });
  expect(text).not.toContain("tideway_batch_items_enqueued_total{");
  expect(text).toContain('tideway_runs_queued{environment_type="production"} 2\n');
  expect(text).toContain('tideway_environments_unread{environment_type="production"} 1\n');
});
