export * from "./react.ts";
export * from "./transport.ts";
