import { join } from "node:path";
import * as official from "@trigger.dev/sdk";
import { afterAll, beforeAll, describe } from "vitest";
import * as tideway from "../../sdk/index.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { ProbeServer } from "./probe-server.ts";
import { errorScenarios } from "./scenarios/errors.ts";
import { hookScenarios } from "./scenarios/hooks.ts";
import { logScenarios } from "./scenarios/logs.ts";
import { metadataScenarios } from "./scenarios/metadata.ts";
import { payloadScenarios } from "./scenarios/payloads.ts";
import { queueScenarios } from "./scenarios/queues.ts";
import { schemaScenarios } from "./scenarios/schemas.ts";
import { streamScenarios } from "./scenarios/streams.ts";
import { waitScenarios } from "./scenarios/waits.ts";

export interface ExecutorOptions {
  environment: TestEnvironment;
  /** Task files written for `@trigger.dev/sdk`. */
  project: string;
  env: Record<string, string>;
}

/** No scenario knows which executor it is on, so two that both pass have behaved alike. */
export function describeCompatibility(
  executorName: string,
  start: (options: ExecutorOptions) => Promise<{ stop(): Promise<void> }>,
): void {
  const probe = new ProbeServer();
  let environment: TestEnvironment;
  let executor: Awaited<ReturnType<typeof start>> | undefined;

  beforeAll(async () => {
    environment = await createEnvironment();
    for (const sdk of [official, tideway]) {
      sdk.configure({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
    }
    const project = join(import.meta.dirname, "project");
    executor = await start({ environment, project, env: { PROBE_URL: await probe.listen() } });
  });

  afterAll(async () => {
    await executor?.stop();
    probe.close();
  });

  describe.concurrent(`tasks on ${executorName}`, () => {
    waitScenarios(probe);
    errorScenarios(probe);
    hookScenarios(probe);
    metadataScenarios(probe);
    schemaScenarios(probe);
    streamScenarios(probe);
    queueScenarios(probe);
    payloadScenarios();
    logScenarios(() => environment);
  });
}
