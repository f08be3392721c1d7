import { render } from "preact";
import { startTheme } from "./lib/preferences.ts";
import { startRouter } from "./lib/router.ts";
import { App } from "./shell/app.tsx";

startTheme();
startRouter();
render(<App />, document.body.appendChild(document.createElement("div")));
