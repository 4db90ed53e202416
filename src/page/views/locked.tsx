import { secret, takeSecret } from "../data/secret.js";
import { Card } from "../parts/card.js";

/** Taking the secret here keeps the link that was followed. */
export function LockedView() {
  return (
    <div class="narrow">
      <Card title="This page needs its secret">
        <p>
          {secret.value && "The secret changes at each start, and this browser's is not the current one. "}
          Open the URL that <code>busway web</code> printed, or paste it here.
        </p>
        <input
          aria-label="The printed URL"
          placeholder={`${location.origin}/#secret=…`}
          autocomplete="off"
          onInput={({ currentTarget }) => takeSecret(currentTarget.value)}
        />
      </Card>
    </div>
  );
}
