import { type Context, createContext, useContext } from "react";
import type { ClientOptions } from "../core/client-options.ts";

export type ConnectionOptions = Pick<ClientOptions, "baseURL" | "accessToken" | "refreshAccessToken">;

/** Gives the hooks below it their address and token. A hook's own options win. */
export const TriggerAuthContext: Context<ConnectionOptions | undefined> = createContext<
  ConnectionOptions | undefined
>(undefined);

export function useConnection(options: ConnectionOptions): ConnectionOptions {
  const provided = useContext(TriggerAuthContext);
  return {
    baseURL: options.baseURL ?? provided?.baseURL,
    accessToken: options.accessToken ?? provided?.accessToken,
    refreshAccessToken: options.refreshAccessToken ?? provided?.refreshAccessToken,
  };
}
