import { Failure } from "../../shared/failure.ts";
import type { AppContext } from "./context.ts";

export function requireUpgrade(c: AppContext): void {
  if (c.req.header("upgrade")?.toLowerCase() === "websocket") return;
  throw new Failure(426, "This route takes a WebSocket upgrade", { headers: { upgrade: "websocket" } });
}
