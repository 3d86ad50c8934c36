import { renderUnicodeCompact } from 'uqr';
import type { Input } from '../../api/requests.js';
import type { Client } from '../../sdk/client/index.js';
import { remark } from '../output.js';
import { askCode, atTerminal, refusedWith } from './prompts.js';

const WHITE_ON_BLACK = '\u001b[97;40m';
const RESET = '\u001b[0m';

/** The light squares are the ones that are drawn, so the colours are set for a terminal with a light theme. */
function drawQrCode(text: string): void {
  const lines = renderUnicodeCompact(text, { border: 4 }).split('\n');
  const colored = process.stderr.isTTY ? lines.map((line) => WHITE_ON_BLACK + line + RESET) : lines;
  process.stderr.write(`${colored.join('\n')}\n`);
}

type Proof = Omit<Input<'confirmSecondFactor'>, 'handle' | 'newCode'>;

/** Shows a new secret, and confirms it with a code from the terminal or standard input. */
export async function enrollFactor(client: Client, proof: Proof) {
  const { handle, secret, uri } = await client.beginSecondFactor();
  remark('Scan this with an authenticator app:');
  drawQrCode(uri);
  remark(`Or type this key into the app: ${secret.replace(/.{4}(?!$)/g, '$& ')}`);
  const askNew = () => askCode('The code that the app shows for the new entry: ');
  let { code } = proof;
  let newCode = await askNew();
  for (;;) {
    try {
      return await client.confirmSecondFactor({ ...proof, handle, newCode, code });
    } catch (error) {
      // Asking again saves scanning again.
      if (!atTerminal() || !refusedWith(error, 'WRONG_NEW_CODE', 'CODE_REQUIRED', 'WRONG_CODE', 'CODE_USED'))
        throw error;
      if (error.code !== 'CODE_REQUIRED') remark(`Refused: ${error.message}.`);
      if (error.code === 'WRONG_NEW_CODE') newCode = await askNew();
      else code = await askCode('An unused code from the entry that it replaces: ');
    }
  }
}
