import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { transferPacket } from "../../../sdk/core/packets.ts";
import { JSON_TYPE, type Packet, STORED_TYPE, SUPERJSON_TYPE } from "../../../shared/packets.ts";
import { send } from "../../lib/http.ts";
import { path, type Scope, useScope } from "../../lib/scope.ts";
import { ActionButton } from "../../ui/button.tsx";
import { JsonPanel } from "../../ui/json.tsx";

/** The JSON in a packet, without superjson's type notes. What does not parse is shown as the text it is. */
export function shownValue(data: string | undefined, type: string | undefined): unknown {
  if (data === undefined || (type !== JSON_TYPE && type !== SUPERJSON_TYPE)) return data;
  try {
    const value = JSON.parse(data) as { json: unknown };
    return type === SUPERJSON_TYPE ? value.json : value;
  } catch {
    return data;
  }
}

export async function downloadPacket({ route }: Scope, { data = "" }: Packet): Promise<Packet> {
  const { presignedUrl } = await send<{ presignedUrl: string }>("GET", route(path`/api/v1/packets/${data}`));
  return transferPacket(presignedUrl);
}

export function PacketPanel({
  title,
  packet,
  blank,
}: {
  title: string;
  packet: Packet | undefined;
  blank: string;
}): VNode {
  const scope = useScope();
  const [downloaded, setDownloaded] = useState<Packet>();
  const { data, type } = downloaded ?? packet ?? {};
  const value = useMemo(() => shownValue(data, type), [data, type]);
  if (type !== STORED_TYPE) return <JsonPanel title={title} value={value} blank={blank} />;

  const download = (): Promise<void> => downloadPacket(scope, { data, type }).then(setDownloaded);
  const offer = (
    <span class="row">
      This is large, so it is kept in object storage.
      <span class="push">
        <ActionButton small action={download}>
          Load {title.toLowerCase()}
        </ActionButton>
      </span>
    </span>
  );
  return <JsonPanel title={title} value={undefined} blank={offer} />;
}
