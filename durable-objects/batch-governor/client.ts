import type { Grant } from "./shares.ts";

export type { Grant };

export interface GovernorRpc extends Rpc.DurableObjectBranded {
  acquire(environmentId: string, wanted: number): Grant;
}

export interface GovernorBinding {
  BATCH_GOVERNOR: DurableObjectNamespace<GovernorRpc>;
}

/** Asks how many of the `wanted` items an environment may process now. */
export async function askGovernor(
  env: GovernorBinding,
  environmentId: string,
  wanted: number,
): Promise<Grant> {
  return env.BATCH_GOVERNOR.getByName("global").acquire(environmentId, wanted);
}
