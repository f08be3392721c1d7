import SuperJSON, { type SuperJSONResult } from "superjson";
import { backoffMs, sleep } from "../../shared/backoff.ts";
import { newId } from "../../shared/ids.ts";
import { MAX_INLINE_PACKET_BYTES } from "../../shared/limits.ts";
import { JSON_TYPE, type Packet, STORED_TYPE, SUPERJSON_TYPE, TEXT_TYPE } from "../../shared/packets.ts";
import { exceedsBytes } from "../../shared/text.ts";
import { errorOfResponse, type RequestOptions, request } from "./http.ts";

const TRANSFER_ATTEMPTS = 5;

let shared: SuperJSON | undefined;

/** Made on first use, and apart from the global instance, on which the application may register its own types. */
function superjson(): SuperJSON {
  if (shared) return shared;
  const NodeBuffer = Reflect.get(globalThis, "Buffer") as unknown as Uint8ArrayConstructor | undefined;
  shared = new SuperJSON();
  shared.registerCustom<Uint8Array, number[]>(
    {
      isApplicable: (value): value is Uint8Array => NodeBuffer !== undefined && value instanceof NodeBuffer,
      serialize: (bytes) => [...bytes],
      deserialize: (bytes) => (NodeBuffer ?? Uint8Array).from(bytes),
    },
    "buffer",
  );
  return shared;
}

/** With `seen`, an object that occurs twice is not plain, since superjson would keep its identity. */
function isPlainJson(value: unknown, seen?: Set<object>): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (value === null) return true;
  if (seen?.has(value)) return false;
  seen?.add(value);
  const isContainer = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return isContainer && Object.values(value).every((item) => isPlainJson(item, seen));
}

function stringify(value: unknown): string {
  // Most values need no notes on their types, and superjson takes several times as long to find that out.
  if (isPlainJson(value, new Set())) return JSON.stringify({ json: value });
  try {
    return superjson().stringify(value);
  } catch (error) {
    // superjson refuses keys such as `constructor`, which only its notes on types could make unsafe.
    if (isPlainJson(value)) return JSON.stringify({ json: value });
    throw error;
  }
}

/** The value that plain JSON and superjson's notes on it stand for. */
export function restoreTypes(serialized: SuperJSONResult): unknown {
  return superjson().deserialize(serialized, { inPlace: true });
}

/** Keeps Dates, Maps, Sets, BigInts and Buffers, in the form that the official SDK uses. */
export function toPacket(value: unknown): Packet {
  if (value === undefined) return { type: JSON_TYPE };
  if (typeof value === "string" && value.isWellFormed()) return { data: value, type: TEXT_TYPE };
  return { data: stringify(value), type: SUPERJSON_TYPE };
}

/** The value in a packet that holds its own data. */
export function fromPacket({ data, type }: Packet): unknown {
  if (data === undefined) return undefined;
  if (type === SUPERJSON_TYPE) return restoreTypes(JSON.parse(data) as SuperJSONResult);
  return type === JSON_TYPE ? JSON.parse(data) : data;
}

/** Uploads to, or downloads from, a signed URL. */
export async function transferPacket(url: string, upload?: Packet): Promise<Packet> {
  const init = upload && { method: "PUT", body: upload.data, headers: { "content-type": upload.type } };
  for (let attempt = 1; ; attempt++) {
    let response: Response | undefined;
    try {
      response = await fetch(url, init);
      if (!response.ok) throw await errorOfResponse(response);
      const type = response.headers.get("content-type")?.split(";")[0] ?? JSON_TYPE;
      return { data: await response.text(), type };
    } catch (error) {
      const refused = response && !response.ok && response.status < 500;
      if (refused || attempt === TRANSFER_ATTEMPTS) throw error;
      await sleep(backoffMs(attempt, 1000, 8000, Math.random));
    }
  }
}

export function needsOffloading(packet: Packet, limitBytes: number = MAX_INLINE_PACKET_BYTES): boolean {
  return packet.data !== undefined && exceedsBytes(packet.data, limitBytes);
}

/** Uploads a large packet and returns a pointer to it. A small one comes back as it is. */
export async function offloadPacket(
  packet: Packet,
  options?: RequestOptions,
  limitBytes?: number,
): Promise<Packet> {
  if (!needsOffloading(packet, limitBytes)) return packet;
  const { data } = await request<{ presignedUrl: string; storagePath: string }>(
    "PUT",
    `/api/v2/packets/${newId("packet")}`,
    options,
  );
  await transferPacket(data.presignedUrl, packet);
  return { data: data.storagePath, type: STORED_TYPE };
}

/** The value in any packet, downloading it if need be. */
export async function loadPacket(packet: Packet, options?: RequestOptions): Promise<unknown> {
  if (packet.type !== STORED_TYPE) return fromPacket(packet);
  const path = `/api/v1/packets/${encodeURIComponent(packet.data ?? "")}`;
  const { data } = await request<{ presignedUrl: string }>("GET", path, options);
  return fromPacket(await transferPacket(data.presignedUrl));
}
