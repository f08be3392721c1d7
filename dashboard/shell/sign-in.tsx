import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { post, signedOut } from "../lib/http.ts";
import { useAction } from "../lib/use-action.ts";
import { Button } from "../ui/button.tsx";
import { FormError, TextField } from "../ui/fields.tsx";
import { Logo } from "../ui/icon.tsx";

/** Stands in for whichever page was asked for, which then opens. */
export function SignIn({ refusal }: { refusal: string | undefined }): VNode {
  const [adminToken, setAdminToken] = useState("");
  const { busy, error, start } = useAction();
  useEffect(() => {
    document.title = "Sign in · Tideway";
    document.querySelector("input")?.focus();
  }, []);
  const submit = (event: Event): void => {
    event.preventDefault();
    start(async () => {
      await post("/session", { adminToken: adminToken.trim() });
      signedOut.set(false);
    });
  };
  return (
    <main class="centered">
      <div class="sign-in stack">
        <div class="brand">
          <Logo />
          <span>Tideway</span>
        </div>
        <form class="panel stack" onSubmit={submit}>
          <div>
            <h1>Sign in</h1>
            <p class="faint">
              A member signs in by an invitation link: ask your admin for a new one. The admin token opens
              every environment.
            </p>
          </div>
          <TextField
            label="Admin token"
            type="password"
            required
            value={adminToken}
            onChange={setAdminToken}
          />
          <FormError message={error ?? refusal} />
          <Button submit kind="primary" busy={busy}>
            Sign in
          </Button>
        </form>
        <p>
          Deployed, it is the <code>TIDEWAY_ADMIN_TOKEN</code> secret. Locally, open the link that{" "}
          <code>npx tideway dashboard</code> prints.
        </p>
      </div>
    </main>
  );
}
