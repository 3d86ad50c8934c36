import { readFileSync } from 'node:fs';
import { curveParameters, decodeText, digestSigner, spkiOfPoint } from '../../../../../ca/index.js';
import type { Config } from '../../../../core/config/config.js';
import { Refusal, unavailable } from '../../../../core/errors/refusal.js';
import type { Hsm } from '../../../../core/plugin/authority.js';
import { type Operation, TokenError } from './messages.js';
import { TokenProcess } from './token-process.js';

const PIN_SOURCES = 'CERTGATE_PKCS11_PIN or --pkcs11-pin-file';

export const isHsmFailure = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code.startsWith('HSM_');

export const hsmNotConfigured = () =>
  unavailable(
    'HSM_NOT_CONFIGURED',
    "the CA's key is in an HSM, so give --pkcs11-module, --pkcs11-token and the PIN. " +
      'If that HSM is gone for good, run `certgate ca replace-lost-keys`',
  );

/** The file is read for each new connection, so that a mended or a new PIN needs no restart. */
function readPin({ pkcs11Pin, pkcs11PinFile }: Config): string {
  let pin = pkcs11Pin;
  try {
    if (pkcs11PinFile) pin = decodeText(readFileSync(pkcs11PinFile)).replace(/\n+$/, '');
  } catch (error) {
    throw new TokenError('token', `${pkcs11PinFile} cannot be read (${Reflect.get(Object(error), 'code')})`);
  }
  if (!pin) throw new TokenError('token', `there is no PIN; give it with ${PIN_SOURCES}`);
  return pin;
}

function refusalFor(label: string, { of, detail }: TokenError): Refusal {
  const token = `the HSM token "${label}"`;
  if (of === 'key') {
    const advice = 'Restore the token, or run `certgate ca replace-lost-keys`';
    return unavailable('HSM_KEY_MISSING', `${token} cannot sign, as ${detail}. ${advice}`);
  }
  const advice =
    of === 'pin'
      ? `Mend ${PIN_SOURCES}; the same PIN is not tried again`
      : 'Nothing can be signed until it is back; try again then';
  return unavailable('HSM_UNAVAILABLE', `${token} cannot be used: ${detail}. ${advice}`, { retryAfterSeconds: 5 });
}

/** Undefined unless the settings name a token. Nothing is opened before it is needed. */
export function openHsm(config: Config): Hsm | undefined {
  const { pkcs11Module: module, pkcs11Token: label } = config;
  if (!module || !label) return undefined;
  let connection: { process: TokenProcess; pin: string } | undefined;
  /** While this is set, only `probe` goes to the token, and all else fails at once. */
  let outage: TokenError | undefined;

  function connect(): { process: TokenProcess; pin: string } {
    if (connection && !connection.process.ended) return connection;
    const pin = readPin(config);
    // A token locks itself after a few wrong PINs.
    if (connection?.process.ended?.of === 'pin' && connection.pin === pin) return connection;
    connection = { process: new TokenProcess(config.pkcs11TimeoutMs), pin };
    return connection;
  }

  const perform = async (operation: Operation): Promise<Buffer> => {
    try {
      if (outage && operation.name !== 'probe') throw outage;
      const { process, pin } = connect();
      const value = await process.ask({ access: { module, label, pin }, operation });
      outage = undefined;
      return value;
    } catch (error) {
      if (!(error instanceof TokenError)) throw error;
      if (error.of === 'pin' || error.of === 'token') outage = error;
      throw refusalFor(label, error);
    }
  };

  const signer: Hsm['signer'] = (keyId, spki) =>
    digestSigner(spki, (digest) => perform({ name: 'sign', keyId, digest }));

  return {
    signer,
    async generate(keyId, curve) {
      const point = await perform({ name: 'generate', keyId, ecParams: curveParameters(curve) });
      return signer(keyId, spkiOfPoint(curve, point));
    },
    holds: (keyId) =>
      perform({ name: 'holds', keyId }).then(
        () => true,
        (error) => (isHsmFailure(error) && error.code === 'HSM_KEY_MISSING' ? false : Promise.reject(error)),
      ),
    destroy: async (keyId) => void (await perform({ name: 'destroy', keyId })),
    probe: async () => void (await perform({ name: 'probe' })),
    outage: () => outage && refusalFor(label, outage).message,
    close: () => connection?.process.end(new TokenError('token', 'this node is stopping')),
  };
}
