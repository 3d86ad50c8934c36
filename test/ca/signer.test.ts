import { describe } from 'vitest';
import { generateKey, keySigner } from '../../ca/index.js';
import { signerContract } from './signer-contract.js';

describe('a key in this process', () => signerContract((curve) => keySigner(generateKey(curve))));
