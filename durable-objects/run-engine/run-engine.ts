import { DurableObject } from "cloudflare:workers";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { RUNNER_PING, RUNNER_PONG } from "../../shared/runner-protocol.ts";
import { readSettings } from "../../shared/settings.ts";
import { keepAlarm } from "../support/alarm.ts";
import { answer, type Outcome } from "../support/rpc.ts";
import { type EngineClient, type EngineRpc, SOCKET_HEADER } from "./client.ts";
import { EngineHost } from "./host.ts";
import { CALLS, OPERATIONS } from "./operations.ts";
import type { EngineEnv, Host, SocketHandler } from "./feature.ts";
import { FEATURES } from "./features.ts";
import { ReadBudget } from "./read-budget.ts";
import type { Transaction } from "./transaction.ts";

const operations = new Map<string, (tx: Transaction, input: never) => unknown>(Object.entries(OPERATIONS));
const calls = new Map<string, (host: Host, input: never) => unknown>(Object.entries(CALLS));
/** Refused near the object's storage limit, to leave room for the writes that finish runs and so free it. */
const GROWING_OPERATIONS = new Set<string>([
  "trigger",
  "openBatch",
  "addBatchItems",
  "createToken",
  "createSession",
] satisfies (keyof EngineClient)[]);
const socketHandlers = new Map(
  FEATURES.flatMap(({ socket }) => (socket ? [[socket.tag, socket] as const] : [])),
);

/** One environment's runs, queues, waits, schedules and sessions. Call it through `engineFor`. */
export class RunEngine extends DurableObject<EngineEnv> implements EngineRpc {
  #loaded: EngineHost | undefined;
  #alarmOnWake = Infinity;
  #budget: ReadBudget | undefined;

  constructor(ctx: DurableObjectState, env: EngineEnv) {
    super(ctx, env);
    ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(RUNNER_PING, RUNNER_PONG));
    void ctx.blockConcurrencyWhile(async () => {
      this.#alarmOnWake = (await ctx.storage.getAlarm()) ?? Infinity;
    });
  }

  get #host(): EngineHost {
    return (this.#loaded ??= new EngineHost(this.ctx, this.env, this.#alarmOnWake));
  }

  call(environment: Environment | undefined, name: string, input: unknown): Promise<Outcome<unknown>> {
    return answer(() => {
      this.#budget ??= new ReadBudget(readSettings(this.env).RUN_ENGINE_REQUEST_BUDGET);
      this.#budget.count(name, Date.now());
      if (environment) this.#host.engine.adopt(environment);
      if (GROWING_OPERATIONS.has(name)) this.#host.requireRoom();
      const operation = operations.get(name);
      if (operation) return this.#host.transact((tx) => operation(tx, input as never));
      const call = calls.get(name);
      if (!call)
        throw new Failure(503, "Tideway is being upgraded; try again shortly", { code: "unavailable" });
      return call(this.#host, input as never);
    });
  }

  override fetch(request: Request): Response {
    const header = decodeURIComponent(request.headers.get(SOCKET_HEADER) ?? "");
    const { tag, environment } = JSON.parse(header) as { tag: string; environment: Environment };
    this.#host.engine.adopt(environment);
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server, [tag]);
    socketHandlers.get(tag)?.open?.(this.#host, server);
    return new Response(null, { status: 101, webSocket: client });
  }

  #handlerOf(socket: WebSocket): SocketHandler | undefined {
    return socketHandlers.get(this.ctx.getTags(socket)[0] ?? "");
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const text = typeof message === "string" ? message : new TextDecoder().decode(message);
    this.#budget?.count("message", Date.now());
    await this.#handlerOf(socket)?.message(this.#host, socket, text);
  }

  override webSocketClose(socket: WebSocket): void {
    this.#handlerOf(socket)?.close?.(this.#host, socket);
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override alarm(): Promise<void> {
    return keepAlarm(this.ctx.storage, "RunEngine", () => this.#host.onAlarm());
  }
}
