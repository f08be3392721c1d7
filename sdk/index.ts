export { type ClientOptions, configure } from "./core/config.ts";
export { ApiError, type RequestOptions } from "./core/http.ts";
export type * from "./core/task-types.ts";
export * from "./exports/batches.ts";
export * from "./exports/client.ts";
export * from "./exports/sessions.ts";
export * from "./exports/streams.ts";
export * from "./exports/tasks.ts";
