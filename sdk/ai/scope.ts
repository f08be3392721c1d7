import { AsyncLocalStorage } from "node:async_hooks";
import type { LiveChat } from "./live-chat.ts";
import type { Turn } from "./turn.ts";

interface Scope {
  chat: LiveChat;
  /** Code that outlives its turn keeps pointing here, and so cannot write into the next one. */
  turn?: Turn;
}

export const chatScope = new AsyncLocalStorage<Scope>();

export function requireChat(feature: string): LiveChat {
  const chat = chatScope.getStore()?.chat;
  if (!chat) throw new Error(`${feature} can only be used inside a chat.agent`);
  return chat;
}

export function currentTurn(): Turn | undefined {
  const scope = chatScope.getStore();
  return scope?.turn ?? scope?.chat.turn;
}

export function requireTurn(feature: string): Turn {
  const turn = currentTurn();
  if (!turn) throw new Error(`${feature} can only be used during a chat.agent's turn`);
  return turn;
}
