import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { JSON_TYPE, type Packet, STORED_TYPE, SUPERJSON_TYPE } from "../../../shared/packets.ts";
import type { Run } from "../../../shared/run.ts";
import { post } from "../../lib/http.ts";
import { navigate } from "../../lib/router.ts";
import { path, useScope } from "../../lib/scope.ts";
import { ActionButton } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { JsonField, parseJsonField } from "../../ui/fields.tsx";
import { downloadPacket, shownValue } from "./packet-panel.tsx";

/** Superjson's notes are edited with the value, or its Dates and Maps would reach the new run as text and lists. */
function editable({ data, type }: Packet): { text: string; hasNotes: boolean } {
  const whole = shownValue(data, type === SUPERJSON_TYPE ? JSON_TYPE : type);
  const hasNotes = type === SUPERJSON_TYPE && typeof whole === "object" && whole !== null && "meta" in whole;
  return { text: JSON.stringify(hasNotes ? whole : shownValue(data, type), null, 2) ?? "", hasNotes };
}

export function ReplayDialog({ run, onClose }: { run: Run; onClose: () => void }): VNode {
  const scope = useScope();
  const [packet, setPacket] = useState(run.payload);
  const [edited, setEdited] = useState<string>();
  const { text, hasNotes } = editable(packet);
  const changes = (): object => {
    if (edited === undefined || edited === text) return {};
    const payload = parseJsonField("The payload", edited);
    if (!hasNotes) return { payload };
    if (typeof payload !== "object" || payload === null || !("json" in payload))
      throw new Error('The payload must keep its value under "json".');
    return { payload: JSON.stringify(payload), payloadType: SUPERJSON_TYPE };
  };
  const replay = async (): Promise<void> => {
    const { id } = await post<{ id: string }>(scope.route(path`/api/v1/runs/${run.id}/replay`), changes());
    navigate(scope.href(["runs", id]));
  };
  return (
    <FormDialog
      title="Replay this run?"
      description={
        <>
          This starts a new run of <code>{run.task}</code> in {scope.environment.slug}, with the same tags.
        </>
      }
      submitText="Replay run"
      onSubmit={replay}
      onClose={onClose}
    >
      {packet.type === STORED_TYPE ? (
        <ActionButton action={() => downloadPacket(scope, packet).then(setPacket)}>
          Load the large payload to edit it
        </ActionButton>
      ) : (
        <JsonField
          label="Payload"
          rows={10}
          value={edited ?? text}
          onChange={setEdited}
          note={hasNotes && 'The value is under "json". "meta" marks its Dates, Maps and the like.'}
        />
      )}
    </FormDialog>
  );
}
