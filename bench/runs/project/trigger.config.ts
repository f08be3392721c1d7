import { defineConfig } from "@trigger.dev/sdk";

export default defineConfig({
  project: process.env.TRIGGER_PROJECT_REF ?? "",
  dirs: ["./trigger"],
  maxDuration: 60,
  processKeepAlive: { enabled: process.env.BENCH_KEEP_ALIVE === "true", maxExecutionsPerProcess: 1000 },
});
