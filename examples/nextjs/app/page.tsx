import { startReport } from "./actions";

export default function Home() {
  return (
    <form action={startReport}>
      <h1>Write a report</h1>
      <p>
        <label>
          Topic <input name="topic" defaultValue="tides" required />
        </label>
      </p>
      <p>
        <label>
          <input name="failOnce" type="checkbox" defaultChecked /> Fail halfway, once
        </label>
      </p>
      <button type="submit">Start</button>
    </form>
  );
}
