import { defineConfig } from "@trigger.dev/sdk";

export default defineConfig({
  project: process.env.TRIGGER_PROJECT_REF ?? "",
  dirs: ["./trigger"],
  maxDuration: 120,
  retries: {
    enabledInDev: true,
    default: { maxAttempts: 2, minTimeoutInMs: 10, maxTimeoutInMs: 10, randomize: false },
  },
  processKeepAlive: { enabled: true, maxExecutionsPerProcess: 1000 },
});
