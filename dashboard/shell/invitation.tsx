import type { VNode } from "preact";
import { post } from "../lib/http.ts";
import { useAction } from "../lib/use-action.ts";
import { Button } from "../ui/button.tsx";
import { FormError } from "../ui/fields.tsx";
import { Logo } from "../ui/icon.tsx";

/** It takes a click, since mail scanners and chat previews open links and would use the invitation up. */
export function Invitation({ invitation, onDone }: { invitation: string; onDone: () => void }): VNode {
  const { busy, error, start } = useAction();
  return (
    <main class="centered">
      <div class="sign-in stack">
        <div class="brand">
          <Logo />
          <span>Tideway</span>
        </div>
        <form
          class="panel stack"
          onSubmit={(event) => {
            event.preventDefault();
            start(() => post("/session", { invitation }).then(onDone));
          }}
        >
          <div>
            <h1>You are invited</h1>
            <p class="faint">This link works once, and signs in the browser that accepts it.</p>
          </div>
          <FormError message={error} />
          <Button submit kind="primary" busy={busy}>
            Accept invitation
          </Button>
          {error && <Button onClick={onDone}>Open the dashboard</Button>}
        </form>
      </div>
    </main>
  );
}
