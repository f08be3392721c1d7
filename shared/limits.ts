/** Every limit and setting. `docs/limits.md` and `docs/configuration.md` describe them. */
export { LONGEST_DURATION_MS } from "./durations.ts";
export * from "./limits/batches.ts";
export * from "./limits/dashboard.ts";
export * from "./limits/engine.ts";
export * from "./limits/errors.ts";
export * from "./limits/official-cli.ts";
export * from "./limits/on-call.ts";
export * from "./limits/operations.ts";
export * from "./limits/requests.ts";
export * from "./limits/runners.ts";
export * from "./limits/sessions.ts";
export * from "./limits/streams.ts";
export * from "./limits/subscriptions.ts";
export * from "./limits/traces.ts";
export * from "./limits/versions.ts";
