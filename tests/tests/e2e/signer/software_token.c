/* Plays a FIDO token behind OpenSSH's middleware interface (PROTOCOL.u2f). The key's handle is its secret.
 * TOKEN_STATE is "absent" or "untouched" to play those. The mathematics is libcrypto's, which OpenSSH depends on. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

int RAND_bytes(uint8_t *bytes, int length);
uint8_t *SHA256(const void *message, size_t length, uint8_t *digest);
void *EVP_PKEY_new_raw_private_key(int type, void *engine, const uint8_t *secret, size_t length);
int EVP_PKEY_get_raw_public_key(const void *key, uint8_t *bytes, size_t *length);
void *EVP_MD_CTX_new(void);
int EVP_DigestSignInit(void *context, void *key_context, const void *digest, void *engine, void *key);
int EVP_DigestSign(void *context, uint8_t *signature, size_t *size, const uint8_t *message, size_t length);

enum { ED25519 = 1087, UNSUPPORTED = -2, NOT_FOUND = -4 };

struct bytes {
    uint8_t *start;
    size_t length;
};

struct enrolled {
    uint8_t flags;
    struct bytes public_key, handle, unused[3];
};

struct assertion {
    uint8_t flags;
    uint32_t counter;
    struct bytes signature, unused;
};

static int is(const char *state) {
    return getenv("TOKEN_STATE") && strcmp(getenv("TOKEN_STATE"), state) == 0;
}

uint32_t sk_api_version(void) {
    return 0x000a0000;
}

int sk_enroll(uint32_t algorithm, const uint8_t *challenge, size_t length, const char *application, uint8_t flags,
              const char *pin, void *options, struct enrolled **reply) {
    struct enrolled *made = *reply = calloc(1, sizeof *made);
    *made = (struct enrolled){flags, {malloc(32), 32}, {malloc(32), 32}};
    RAND_bytes(made->handle.start, 32);
    void *key = EVP_PKEY_new_raw_private_key(ED25519, NULL, made->handle.start, 32);
    return EVP_PKEY_get_raw_public_key(key, made->public_key.start, &made->public_key.length) - 1;
}

int sk_sign(uint32_t algorithm, const uint8_t *message, size_t length, const char *application, const uint8_t *handle,
            size_t handle_length, uint8_t flags, const char *pin, void *options, struct assertion **reply) {
    if (is("absent")) {
        return NOT_FOUND;
    }
    struct assertion *made = *reply = calloc(1, sizeof *made);
    *made = (struct assertion){is("untouched") ? 0 : flags, 7, {malloc(64), 64}};
    uint8_t covered[32 + 1 + 4 + 32] = {[32] = made->flags, [36] = 7};
    SHA256(application, strlen(application), covered);
    SHA256(message, length, covered + 37);
    void *context = EVP_MD_CTX_new();
    EVP_DigestSignInit(context, NULL, NULL, NULL, EVP_PKEY_new_raw_private_key(ED25519, NULL, handle, handle_length));
    return EVP_DigestSign(context, made->signature.start, &made->signature.length, covered, sizeof covered) - 1;
}

int sk_load_resident_keys(const char *pin, void *options, void *keys, size_t *count) {
    return UNSUPPORTED;
}
