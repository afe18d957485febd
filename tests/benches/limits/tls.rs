//! TLS on loopback, under a private CA.

use std::{fs, path::Path};

use cairn_hub::{serve::Tls, start::identity};
use cairn_tests::block_on;
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use tokio::net::{TcpListener, TcpStream};

/// Writes `ca.pem`, and the `cert.pem` and `key.pem` that it issued for loopback.
pub fn certify(folder: &Path) {
    let (mut authority, authority_key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "A private CA");
    fs::write(folder.join("ca.pem"), authority.self_signed(&authority_key).unwrap().pem()).unwrap();
    let (hub, key) = (CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(), KeyPair::generate().unwrap());
    let issued = hub.signed_by(&key, &Issuer::new(authority, authority_key)).unwrap();
    fs::write(folder.join("cert.pem"), issued.pem()).unwrap();
    fs::write(folder.join("key.pem"), key.serialize_pem()).unwrap();
}

/// Puts TLS in front of a plain server, with the files that [`certify`] wrote. Answers with the new URL.
pub fn front(url: &str, folder: &Path) -> String {
    let own = identity(&folder.join("cert.pem"), &folder.join("key.pem")).unwrap();
    let acceptor = Tls::new(&own, None).unwrap().acceptor;
    let behind = url.trim_start_matches("http://").parse::<std::net::SocketAddr>().unwrap();
    block_on(async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("https://{}", listener.local_addr().unwrap());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let acceptor = acceptor.clone();
                tokio::spawn(async move {
                    let mut server = TcpStream::connect(behind).await?;
                    client.set_nodelay(true).and(server.set_nodelay(true))?;
                    tokio::io::copy_bidirectional(&mut acceptor.accept(client).await?, &mut server).await
                });
            }
        });
        url
    })
}
