// Stands in for cloudflared, as its documentation describes it. It connects to nothing.
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int count, char **words) {
    if (count == 2 && !strcmp(words[1], "--version")) return puts("cloudflared version 2026.1.2 (built today)") < 0;
    const char *token = getenv("TUNNEL_TOKEN");
    int port;
    if (count != 6 || strcmp(words[1], "tunnel") || strcmp(words[2], "--no-autoupdate") ||
        strcmp(words[3], "--metrics") || sscanf(words[4], "127.0.0.1:%d", &port) != 1 || strcmp(words[5], "run")) {
        return puts("Incorrect Usage"), 2;
    }
    // The tests choose how it behaves by the length of the token.
    if (!token || strlen(token) > 200) return printf("Provided Tunnel token is not valid: %s\n", token), 1;
    int connections = strlen(token) > 100 ? 0 : 4;

    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, 4)) return 1;
    alarm(600);
    for (;;) {
        char request[512] = {0};
        int caller = accept(listener, NULL, NULL);
        if (read(caller, request, sizeof request - 1) > 0 && !strncmp(request, "GET /ready ", 11)) {
            int status = connections ? 200 : 503;
            dprintf(caller, "HTTP/1.0 %d -\r\n\r\n{\"status\":%d,\"readyConnections\":%d}", status, status, connections);
        }
        close(caller);
    }
}
