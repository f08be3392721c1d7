import { useInsertionEffect, useState } from "react";
import type { AnyTask } from "../core/task-types.ts";
import { TriggerChatTransport } from "./transport.ts";
import type { TriggerChatTransportOptions } from "./types.ts";

export type { InferChatClientData, InferChatUIMessage } from "../ai/types.ts";
export type { TriggerChatTransportOptions as UseTriggerChatTransportOptions } from "./types.ts";

/** One transport for the life of the component, which always calls the latest render's callbacks. */
export function useTriggerChatTransport<Agent extends AnyTask = AnyTask, Store = unknown>(
  options: TriggerChatTransportOptions<Agent, Store>,
): TriggerChatTransport<Agent, Store> {
  const [transport] = useState(() => new TriggerChatTransport(options));
  // Runs ahead of every other effect, a child's included, so none of them sends with old options.
  useInsertionEffect(() => transport.setOptions(options));
  return transport;
}
