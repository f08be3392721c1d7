import { type Context, createContext, useContext } from "react";
import type { ClientOptions } from "../core/client-options.ts";
import { sharedByCopies } from "../core/copies.ts";

export type ConnectionOptions = Pick<ClientOptions, "baseURL" | "accessToken" | "refreshAccessToken">;

type AuthContext = Context<ConnectionOptions | undefined>;

function sharedContext(): AuthContext {
  // One for each copy of React, which cannot be trusted with another's context.
  const contexts = sharedByCopies("authContexts", () => new WeakMap<object, AuthContext>());
  const context = contexts.get(createContext) ?? createContext<ConnectionOptions | undefined>(undefined);
  contexts.set(createContext, context);
  return context;
}

/** Gives the hooks below it their address and token. A hook's own options win. */
export const TriggerAuthContext: AuthContext = sharedContext();

export function useConnection(options: ConnectionOptions): ConnectionOptions {
  const provided = useContext(TriggerAuthContext);
  return {
    baseURL: options.baseURL ?? provided?.baseURL,
    accessToken: options.accessToken ?? provided?.accessToken,
    refreshAccessToken: options.refreshAccessToken ?? provided?.refreshAccessToken,
  };
}
