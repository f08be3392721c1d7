import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { createEnvironment } from "../support/server.ts";

const dashboard = readFileSync(packagePath("docs/grafana-dashboard.json"), "utf8");
const found = (text: string, pattern: RegExp) =>
  new Set(Array.from(text.matchAll(pattern), ([, name]) => name));

test("the Grafana dashboard charts exactly the metrics that are served, and counters as rates", async () => {
  const env = await createEnvironment();
  const headers = { authorization: `Bearer ${env.adminToken}` };
  const scrape = await (await env.fetch(`/metrics?environment=${env.environmentId}`, { headers })).text();
  const queries = JSON.parse(dashboard)
    .panels.flatMap((panel: any) => panel.targets.map((target: any) => target.expr))
    .join("\n");

  expect(found(dashboard, /(tideway_\w+)/g)).toEqual(found(scrape, /^(tideway_\w+)/gm));
  expect(found(queries, /rate\((\w+)/g)).toEqual(found(scrape, /^# TYPE (\w+) counter/gm));
  expect(found(queries, /(\w+\{\w+)=/g)).toEqual(found(scrape, /^(\w+\{\w+)=/gm));
});
