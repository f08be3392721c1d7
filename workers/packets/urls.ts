import { packetKey } from "../../database/packet-store.ts";
import { PACKET_URL_LIFE_MS } from "../../shared/limits.ts";
import { signGrant } from "../auth/signing.ts";
import { type AppContext, originOf } from "../http/context.ts";

export const STORAGE_PATH = "/storage/v1";
export const DOWNLOAD = "download";
export const UPLOAD = "upload";

export interface StorageGrant {
  /** The object's key in R2. */
  key: string;
  maxBytes?: number;
}

export async function storageUrl(
  c: AppContext,
  purpose: typeof DOWNLOAD | typeof UPLOAD,
  grant: StorageGrant,
): Promise<string> {
  return `${originOf(c)}${STORAGE_PATH}/${await signGrant(c, purpose, grant, PACKET_URL_LIFE_MS)}`;
}

export function packetDownloadUrl(c: AppContext, environmentId: string, path: string): Promise<string> {
  return storageUrl(c, DOWNLOAD, { key: packetKey(environmentId, path) });
}
